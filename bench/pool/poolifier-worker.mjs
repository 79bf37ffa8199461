import { ThreadWorker } from 'poolifier';
import job from './jobs.mjs';

export default new ThreadWorker(job);
